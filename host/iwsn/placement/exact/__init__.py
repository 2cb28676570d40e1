"""The exact method: it proves how few heads a small site can do with, and finds them.

An integer programme has a variable for each spot, and starts with almost no rules. Whenever its
answer breaks one, a row that says so is added. Every row holds for every plan that passes the
check, so the programme's optimum is a lower bound at all times.

- `instance` is the site as dense arrays, with its dominated spots merged or not.
- `programme` holds the rows, and is the one door to HiGHS.
- `connectivity` and `capacity` find the rows that an answer breaks.
- `seating` and `routing` are complete tests of a set of heads, for what those rows miss.
- `method` is the loop over all these, and `process` runs it where it can be stopped at once.
- `proof` joins it to the search.
"""
