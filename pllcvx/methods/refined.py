from .certified import Certified


class Refined(Certified):
    name = "refined"
