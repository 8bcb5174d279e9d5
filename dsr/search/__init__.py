"""The two engines, `k2` and `builtin`, and the HMM layer that runs on either."""
