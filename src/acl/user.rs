//! A user: how they log in, and what they may then do.

use std::iter;
use std::sync::Arc;

use super::password::Password;
use super::rule::{self, Refusal, RuleError};
use super::selector::Obstacle;
use super::{Channel, CommandInfo, Denial, Need, Reason, Selector};
use crate::config::AclPubsubDefault;

#[derive(Clone)]
pub struct User {
    name: Vec<u8>,
    table: Arc<[CommandInfo]>,
    enabled: bool,
    /// `None` accepts any password, where an empty list accepts none.
    passwords: Option<Vec<Password>>,
    /// Only described: every payload is checked, whoever sends it.
    skip_sanitize_payload: bool,
    root: Selector,
    selectors: Vec<Selector>,
    unrestricted: bool,
}

impl User {
    /// A user who is off and may do nothing.
    pub(super) fn new(name: &[u8], table: &Arc<[CommandInfo]>, channels: AclPubsubDefault) -> Self {
        Self {
            name: name.into(),
            table: Arc::clone(table),
            enabled: false,
            passwords: Some(Vec::new()),
            skip_sanitize_payload: false,
            root: Selector::new(table, channels),
            selectors: Vec::new(),
            unrestricted: false,
        }
    }

    /// A user who needs no password and may do everything.
    pub(super) fn open(name: &[u8], table: &Arc<[CommandInfo]>) -> Self {
        Self {
            enabled: true,
            passwords: None,
            root: Selector::unrestricted(table),
            unrestricted: true,
            ..Self::new(name, table, AclPubsubDefault::AllChannels)
        }
    }

    /// This user with just one password, or with `nopass`.
    pub(super) fn with_password(mut self, password: Option<&[u8]>) -> Self {
        self.passwords = password.map(|password| vec![Password::new(password)]);
        self
    }

    /// This user after the rules of `ACL SETUSER`.
    pub(super) fn with_rules(
        mut self,
        words: &[impl AsRef<[u8]>],
        channels: AclPubsubDefault,
    ) -> Result<Self, Refusal> {
        for (number, rule) in (1..).zip(rule::group(words)?) {
            self.apply(&rule, channels).map_err(|error| Refusal {
                error,
                rule: rule.into_owned(),
                number,
            })?;
        }
        let unrestricted = self.all_selectors().any(Selector::is_unrestricted);
        self.unrestricted = unrestricted;
        Ok(self)
    }

    fn apply(&mut self, rule: &[u8], channels: AclPubsubDefault) -> Result<(), RuleError> {
        match (rule.to_ascii_lowercase().as_slice(), rule) {
            (b"", _) => {}
            (b"on", _) => self.enabled = true,
            (b"off", _) => self.enabled = false,
            (b"nopass", _) => self.passwords = None,
            (b"resetpass", _) => self.passwords = Some(Vec::new()),
            (b"sanitize-payload", _) => self.skip_sanitize_payload = false,
            (b"skip-sanitize-payload", _) => self.skip_sanitize_payload = true,
            (b"clearselectors", _) => self.selectors.clear(),
            (b"reset", _) => *self = Self::new(&self.name, &self.table, channels),
            (_, [b'>', clear @ ..]) => self.add_password(Password::new(clear)),
            (_, [b'#', hex @ ..]) => self.add_password(Password::from_hex(hex)?),
            (_, [b'<', clear @ ..]) => self.remove_password(Password::new(clear))?,
            (_, [b'!', hex @ ..]) => self.remove_password(Password::from_hex(hex)?)?,
            (_, [b'(', rules @ .., b')']) => self.add_selector(rules, channels)?,
            _ => self.root.apply(rule, &self.table)?,
        }
        Ok(())
    }

    fn add_password(&mut self, password: Password) {
        let passwords = self.passwords.get_or_insert_default();
        if !password.is_among(passwords) {
            passwords.push(password);
        }
    }

    fn remove_password(&mut self, password: Password) -> Result<(), RuleError> {
        let passwords = self.passwords.as_mut();
        let passwords = passwords.filter(|passwords| password.is_among(passwords));
        let passwords = passwords.ok_or(RuleError::NoSuchPassword)?;
        passwords.retain(|known| !known.is_among(&[password]));
        Ok(())
    }

    fn add_selector(&mut self, rules: &[u8], channels: AclPubsubDefault) -> Result<(), RuleError> {
        let mut selector = Selector::new(&self.table, channels);
        for rule in rule::split(rules) {
            // Saved and loaded again, such a rule would close the selector early.
            if rule.ends_with(b")") {
                return Err(RuleError::Syntax);
            }
            selector.apply(rule, &self.table)?;
        }
        self.selectors.push(selector);
        Ok(())
    }

    fn all_selectors(&self) -> impl Iterator<Item = &Selector> {
        iter::once(&self.root).chain(&self.selectors)
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// Whether they may log in. Connections that already have are not affected.
    pub fn is_enabled(&self) -> bool {
        self.enabled
    }

    pub fn is_nopass(&self) -> bool {
        self.passwords.is_none()
    }

    pub(super) fn accepts(&self, password: &Password) -> bool {
        let passwords = self.passwords.as_ref();
        passwords.is_none_or(|known| password.is_among(known)) & self.enabled
    }

    /// Whether [`check`](Self::check) always passes, so that keys needn't be gathered for it. O(1).
    pub fn is_unrestricted(&self) -> bool {
        self.unrestricted
    }

    /// Whether they may run command `id` on these keys and channels.
    pub fn check<'a>(
        &self,
        id: usize,
        first_argument: Option<&[u8]>,
        keys: impl IntoIterator<Item = (&'a [u8], Need)> + Clone,
        channels: impl IntoIterator<Item = Channel<'a>> + Clone,
    ) -> Result<(), Denial> {
        let command = self.table.get(id);
        if self.unrestricted || command.is_some_and(CommandInfo::is_always_allowed) {
            return Ok(());
        }
        // The selector that got furthest gives the most helpful error.
        let name = command.map_or("", |command| command.name);
        let mut furthest: Obstacle = (Reason::Command, 0, name.as_bytes());
        for selector in self.all_selectors() {
            if selector.allows_command(id, first_argument) {
                match selector.obstacle(keys.clone(), channels.clone()) {
                    Some(obstacle) => furthest = furthest.max(obstacle),
                    None => return Ok(()),
                }
            }
        }
        let (reason, _, object) = furthest;
        let object = object.into();
        Err(Denial { reason, object })
    }

    /// Whether a selector allows command `id` on these keys, and to read any other.
    pub fn may_read_any_key_with<'a>(
        &self,
        id: usize,
        first_argument: Option<&[u8]>,
        keys: impl IntoIterator<Item = (&'a [u8], Need)> + Clone,
    ) -> bool {
        self.all_selectors().any(|selector| {
            selector.reads_all_keys()
                && selector.allows_command(id, first_argument)
                && selector.obstacle(keys.clone(), []).is_none()
        })
    }

    /// Whether any selector has a pattern for `key`.
    pub fn may_know_of(&self, key: &[u8]) -> bool {
        self.all_selectors().any(|selector| selector.obstacle([(key, Need::empty())], []).is_none())
    }

    /// Whether any selector lets them use `channel`. A subscriber who no longer may is closed.
    pub fn may_use_channel(&self, channel: Channel) -> bool {
        let mut selectors = self.all_selectors();
        selectors.any(|selector| selector.allows_channel(channel))
    }

    /// The `flags` of `ACL GETUSER`.
    pub fn flags(&self) -> Vec<&'static str> {
        let mut flags = vec![if self.enabled { "on" } else { "off" }];
        flags.extend(self.is_nopass().then_some("nopass"));
        flags.push(if self.skip_sanitize_payload {
            "skip-sanitize-payload"
        } else {
            "sanitize-payload"
        });
        flags
    }

    /// The `passwords` of `ACL GETUSER`.
    pub fn password_hashes(&self) -> Vec<String> {
        let passwords = self.passwords.iter().flatten();
        passwords.map(|password| password.to_hex()).collect()
    }

    /// The permissions outside parentheses, whose fields `ACL GETUSER` gives as the user's own.
    pub fn root(&self) -> &Selector {
        &self.root
    }

    /// The `selectors` of `ACL GETUSER`.
    pub fn selectors(&self) -> &[Selector] {
        &self.selectors
    }

    /// Their line in `ACL LIST` and in an ACL file: `user name rules…`.
    pub fn describe(&self) -> Vec<u8> {
        let mut words = vec![b"user".into(), self.name.clone()];
        words.extend(self.flags().into_iter().map(Vec::from));
        for hash in self.password_hashes() {
            words.push(format!("#{hash}").into());
        }
        words.push(self.root.describe());
        for selector in &self.selectors {
            words.push([b"(", &selector.describe()[..], b")"].concat());
        }
        words.join(&b' ')
    }
}
