"""The exact primal active-set method (Lawson and Hanson 1974) on which the other methods build.

It minimises ½xᵀQx − cᵀx subject to x ≥ 0 and Σx = 1, for many c and one Q. Its words are those of
the simplex method:

    face          the spectra that may be non-zero at present
    reduced cost  cⱼ + μ − (Qx)ⱼ, where μ is the multiplier of Σx = 1: the rate at which the
                  objective falls if spectrum j enters. At the minimiser none is positive.
    pricing       computing reduced costs, to choose the spectrum that enters
    pivot         one spectrum entering or leaving the face

`batches` is the way in. It solves by `warm_start`, on an `inverse_face` within a `working_set`, and
hands the pixels that this leaves in doubt to the cold start of `cholesky_face`.
"""
