"""Best-subset unmixing: a heuristic search for the global minimiser of ½‖Ax − b‖² + λ‖x‖₀."""
