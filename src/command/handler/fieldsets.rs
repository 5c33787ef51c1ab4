//! The lists of field names that a connection has prepared for `HIMPORT`.

#[derive(Default)]
pub struct Fieldsets;
