//! Hashes, which may still hold fields that have expired. A read hides those, and a change purges
//! the ones that it concerns.

use super::change::WrongType;
use super::edit::Edit;
use super::view::Keyspace;
use crate::store::table::Fields;
use crate::store::value::Hash;

impl Keyspace<'_> {
    /// As [`read`](Self::read), for a hash.
    #[inline(always)]
    pub fn read_fields(&mut self, key: &[u8]) -> Result<Option<Fields<'_>>, WrongType> {
        let clock = self.clock;
        Ok(self.read::<Hash>(key)?.map(|table| Fields { table, clock }))
    }

    /// As [`inspect`](Self::inspect), for a hash.
    pub fn inspect_fields(&mut self, key: &[u8]) -> Result<Option<Fields<'_>>, WrongType> {
        let clock = self.clock;
        Ok(self.inspect::<Hash>(key)?.map(|table| Fields { table, clock }))
    }

    /// As [`edit`](Self::edit), for a hash of which only the fields `names` will be looked at. None
    /// of those that it then has has expired.
    #[inline]
    pub fn edit_fields<'n>(
        &mut self,
        key: &[u8],
        names: impl Iterator<Item = &'n [u8]>,
    ) -> Result<Option<Edit<'_, Hash>>, WrongType> {
        let mut place = self.place_of(key);
        let found = place.find(key).inspect(|&position| place.purge_named(position, names));
        found.map(|position| place.edit(position)).transpose()
    }

    /// The same, starting from an empty hash if the key is missing.
    #[inline]
    pub fn edit_or_create_fields<'n>(
        &mut self,
        key: &[u8],
        names: impl Iterator<Item = &'n [u8]>,
    ) -> Result<Edit<'_, Hash>, WrongType> {
        let mut place = self.place_of(key);
        let found = place.find(key).inspect(|&position| place.purge_named(position, names));
        place.edit_or_add(key, found)
    }
}
