"""Multicast queues: requests, the queue that merges them, and the fading link."""
