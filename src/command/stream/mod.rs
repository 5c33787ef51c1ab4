use crate::command::prelude::*;

pub const FAMILY: Family = Family { group: "stream", category: Category::STREAM, commands: &[] };
