"""The simulated ground truth, which robots never see directly."""
