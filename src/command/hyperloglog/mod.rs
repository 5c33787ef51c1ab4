use crate::command::prelude::*;

pub const FAMILY: Family =
    Family { group: "hyperloglog", category: Category::HYPERLOGLOG, commands: &[] };
