"""What a control really does under the true dynamics, judged without the solver."""
