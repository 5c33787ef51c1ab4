use crate::command::prelude::*;

pub const FAMILY: Family = Family { group: "bitmap", category: Category::BITMAP, commands: &[] };
