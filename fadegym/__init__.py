"""Gymnasium environments for wireless queues, with their theory."""
