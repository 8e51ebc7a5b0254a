"""What is known of the densities that PyMC derives, without integrating them."""
