"""What controllers know of the state, from the sensors and the nominal model."""
