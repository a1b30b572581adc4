"""One exchange with a backend: header rules, pooling, balancing and tunnels."""
