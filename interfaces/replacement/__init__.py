"""Put alm in IPOPT's place in every host, for scripts and tools that cannot be changed."""
