"""The numerical inversion of Laplace transforms, in one variable or two.

The Bromwich integral becomes a filtered Fourier series; see Abate and Whitt, "The Fourier-series method for inverting
transforms of probability distributions". Read `inverter` first, then `fourier_series`, which places the lines, and
`refinement`, which adds nodes.
"""
