"""Marks for tests whose small inputs rightly set off a warning that they are not about."""

import pytest

one_slate = pytest.mark.filterwarnings("ignore:Every row offers the same slate")
seldom_seen = pytest.mark.filterwarnings("ignore:Slates seen too seldom")
no_outside_option = pytest.mark.filterwarnings("ignore:Without outside_option")
shares_as_weights = pytest.mark.filterwarnings("ignore:sample_weight looks like shares")
regular_counts = pytest.mark.filterwarnings("ignore:The counts agree from slate to slate")
doubtful_file = pytest.mark.filterwarnings("ignore::UserWarning")
far_shelf = pytest.mark.filterwarnings("ignore:The assortment.s revenue may be far too high")
