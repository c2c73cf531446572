"""Numerical inversion of Laplace transforms, in one variable or two, by filtered Fourier series."""
