"""Limits and the verdict on an outside controller, judged from what really flowed."""
