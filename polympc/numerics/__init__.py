"""Integrators, compilation, and the QP and SQP behind predictive control. Nothing here knows a reactor."""
