"""Questions about a problem other than its solution: does the paper cover it, and why is it infeasible?"""
