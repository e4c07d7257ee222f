"""Regression in a non-convex ball Σφ(|xᵢ|) ≤ γ, after Yang, Wang, Zhu and Wang (2024)."""
