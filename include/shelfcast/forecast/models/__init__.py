"""Forecasting models behind one interface. To add one, write its class and enter it in the catalog."""
