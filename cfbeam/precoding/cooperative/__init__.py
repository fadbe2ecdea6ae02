"""All APs' digital precoders, designed together."""
