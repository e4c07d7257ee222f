"""The ℓ0 Bregman proximal gradient method of Pan and Yan (2024).

It finds a local minimiser of f(x) + λ‖x‖₀ on the simplex, by alternating descent on f with the
`removal` of small abundances. `abpg` descends as published. `exact` minimises a quadratic f by the
active set instead, and `robust` minimises the Huber and Poisson `losses` by `newton`'s method.
"""
