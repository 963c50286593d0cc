"""The endemic-epidemic model: each count is the sum of endemic, own and imported cases."""
