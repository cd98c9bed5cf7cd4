"""The truth that robots never see directly."""
