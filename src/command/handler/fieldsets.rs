//! The lists of field names that a connection has prepared for `HIMPORT`.

use std::collections::BTreeMap;

use super::error::Error;

/// About what a name takes beside its bytes.
const OVERHEAD: usize = 48;

/// Distinct names, each with the place of its value in a request. They are in the order in which
/// Redis shows such a hash: by length, and then by bytes.
pub struct Fieldset(Vec<(Box<[u8]>, usize)>);

impl Fieldset {
    /// O(names × log names).
    pub fn of<'a>(names: impl Iterator<Item = &'a [u8]>) -> Result<Self, Error> {
        let mut fields: Vec<(Box<[u8]>, _)> = names.map(Box::from).zip(0..).collect();
        fields.sort_unstable_by(|(a, _), (b, _)| (a.len(), a).cmp(&(b.len(), b)));
        if fields.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return Err(Error::new("ERR duplicate field name in fieldset"));
        }
        Ok(Self(fields))
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u8], usize)> + Clone {
        self.0.iter().map(|(name, place)| (&**name, *place))
    }

    fn bytes_as(&self, name: &[u8]) -> usize {
        let names = self.iter().map(|(field, _)| field).chain([name]);
        names.map(|name| name.len() + OVERHEAD).sum()
    }
}

#[derive(Default)]
pub struct Fieldsets {
    by_name: BTreeMap<Box<[u8]>, Fieldset>,
    bytes: usize,
}

impl Fieldsets {
    pub fn get(&self, name: &[u8]) -> Option<&Fieldset> {
        self.by_name.get(name)
    }

    /// Replaces any of that name, unless all together would take more than `limit` bytes.
    pub fn insert(&mut self, name: &[u8], fieldset: Fieldset, limit: usize) -> Result<(), Error> {
        let freed = self.get(name).map_or(0, |old| old.bytes_as(name));
        let bytes = self.bytes - freed + fieldset.bytes_as(name);
        if bytes > limit {
            return Err(Error::new(
                "ERR the connection's fieldsets would exceed client-query-buffer-limit",
            ));
        }
        self.by_name.insert(name.into(), fieldset);
        self.bytes = bytes;
        Ok(())
    }

    /// Returns whether there was one.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        self.by_name.remove(name).map(|old| self.bytes -= old.bytes_as(name)).is_some()
    }

    /// Returns how many there were.
    pub fn clear(&mut self) -> usize {
        std::mem::take(self).by_name.len()
    }
}
