"""The modes of a bank, found from training runs of a plant that has no model."""
