"""`chargeloop check`: a suite of short situations for an outside controller, and its scorecard."""
