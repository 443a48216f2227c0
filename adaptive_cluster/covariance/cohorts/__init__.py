"""Inference on effects by cohort and time, where cohorts have one cluster or a few."""
