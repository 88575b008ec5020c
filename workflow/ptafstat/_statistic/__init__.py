"""From pulsars and a noise model to F.

A `Likelihood` gives the `Products` d and K at any frequency, through one of two exact routes
(kronecker or woodbury). Everything after that is the same for every kind of data.
"""
