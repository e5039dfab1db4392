"""The statistical model: a Gaussian Markov random field (Rue and Held, 2005), seen through noise.

A field g has the precision K/s², and is free to take any level on each component. An observation of
weight w is Hg + Xβ, plus noise of variance s²/(γw). Variances are in units of s² unless they say
so.
"""
