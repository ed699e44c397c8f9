"""The log-Pearson type III distribution, fitted to annual peak flows by Bulletin 17C (England et al. 2019).

Throughout, x is log₁₀ of a discharge in m³/s. `fit.py` puts the steps in order. See docs/frequency.md.
"""
