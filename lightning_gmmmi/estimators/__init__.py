"""A folder for each estimator. `interface.py` has what they share; `dispatch.py` picks one."""
