"""From pulsars and a noise model to F.

A route (kronecker or woodbury) reduces the data at one frequency to `Products`. Everything
after that is the same for every kind of data.
"""
