"""IPET's (2006) routing: a storm's volumes are summed, and then come to rest as level pools."""
