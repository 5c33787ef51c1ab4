use crate::command::prelude::*;

pub const FAMILY: Family = Family { group: "string", category: Category::STRING, commands: &[] };
