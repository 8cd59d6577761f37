"""IPOPT's options, files and endings, for every host that knows them."""
