"""The columns that mean something to the package."""

FLAGS = ("infected", "vaccinated", "index_case")
# The first and last day on which an onset that is not known could lie.
ONSET_BOUNDS = ("onset_earliest", "onset_latest")
DAYS = ("onset", "start", "end", "vaccinated_on", *ONSET_BOUNDS)
STANDARD = ("household", *FLAGS, *DAYS)
PERSON_LABELS = (
    *("id", "person", "member"),
    *("person_id", "member_id", "participant_id", "subject_id"),
)
# Every study has this one: the user's column, or else the household's number of rows.
HOUSEHOLD_SIZE = "household_size"
# What a simulator records about each case, beside the fact and day of infection.
RECORDS = ("source", "generation")
# Every column that a simulation may replace.
OUTCOMES = frozenset(["infected", "onset", "start", "end", *ONSET_BOUNDS, *RECORDS])
