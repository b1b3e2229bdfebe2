def separate(work,best): return best
