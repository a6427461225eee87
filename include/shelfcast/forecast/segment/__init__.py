"""Group series by forecastability, and stores by the shape of their sales."""
