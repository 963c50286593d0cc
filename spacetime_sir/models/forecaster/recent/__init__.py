"""The forecaster's model for daily counts and short series, which extends the recent past and knows no seasons.

``tracking`` keeps running rates, ``regression`` learns how far to trust them, and ``projection`` simulates the future.
"""
