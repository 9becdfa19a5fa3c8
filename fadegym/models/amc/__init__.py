"""The link behind the AMC buffer: modes, the zero-forcing SNR, its Markov chain, and traffic."""
