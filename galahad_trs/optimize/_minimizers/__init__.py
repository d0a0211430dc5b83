"""The two minimizers, which differ in how accurate their steps are."""
