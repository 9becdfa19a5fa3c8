"""A block-fading link with several antennas, short codes and a queue of bits with a deadline."""
