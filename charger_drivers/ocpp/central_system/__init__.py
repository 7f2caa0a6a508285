"""The central system of OCPP 1.6J, as a driver of the chargers that connect to it."""
