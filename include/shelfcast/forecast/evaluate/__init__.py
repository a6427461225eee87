"""Rolling-origin windows, and the accuracy of forecasts in them."""
