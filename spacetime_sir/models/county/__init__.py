"""Regressions of counts on a map: Lawson and Kim's county SIR models here, and the models of relative risk in risk/.

The two differ in their offset, the lag and their default priors. All else is in regression/.
"""
