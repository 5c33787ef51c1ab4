use crate::command::prelude::*;

pub const FAMILY: Family = Family { group: "geo", category: Category::GEO, commands: &[] };
