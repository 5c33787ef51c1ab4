//! `rename-command`: commands that clients must call by another name, or can't call at all.
//!
//! Access rules, statistics, the append-only file and replicas keep to the original names.

use super::Origin;

/// It has no `Debug`, because a new name may serve as a password.
#[derive(Clone)]
pub struct Rename {
    /// Both names are in lower case.
    pub original: Vec<u8>,
    /// Empty if the command is disabled.
    pub name: Vec<u8>,
    pub origin: Origin,
}

#[derive(Clone, Default)]
pub struct Renames(Vec<Rename>);

impl Renames {
    /// Takes in the `words` of a directive. Whether they name a command is not known here.
    pub(super) fn add(&mut self, words: &[Vec<u8>], origin: &Origin) -> Result<(), String> {
        let [old, new] = words else {
            return Err("takes a command and its new name, or \"\" to disable it".into());
        };
        let (old, name) = (old.to_ascii_lowercase(), new.to_ascii_lowercase());
        if self.original_of(&name).is_some() {
            return Err("another command has that new name already".into());
        }
        let is_meant = |earlier: &&mut Rename| earlier.original == old || earlier.name == old;
        match self.0.iter_mut().find(is_meant) {
            Some(earlier) => (earlier.name, earlier.origin) = (name, origin.clone()),
            None => self.0.push(Rename { original: old, name, origin: origin.clone() }),
        }
        Ok(())
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Rename> {
        self.0.iter()
    }

    /// Whether the command `original` no longer answers to that name.
    #[inline]
    pub fn has_moved(&self, original: &str) -> bool {
        self.iter().any(|rename| rename.original == original.as_bytes())
    }

    pub fn is_disabled(&self, original: &str) -> bool {
        self.iter().any(|rename| rename.original == original.as_bytes() && rename.name.is_empty())
    }

    /// The command that has been given `name`, in any letter case.
    pub fn original_of(&self, name: &[u8]) -> Option<&[u8]> {
        let found = self.iter().find(|rename| rename.name.eq_ignore_ascii_case(name));
        found.filter(|_| !name.is_empty()).map(|rename| &rename.original[..])
    }
}
