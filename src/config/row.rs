//! What a row of the table of settings holds, and the macro that declares the rows.

use super::syntax::{LONG, Number, Size, Syntax, UNSIGNED_LONG, YesNo};

/// A setting that acts on a `C`.
pub struct Row<C> {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub help: &'static str,
    pub change: Change,
    /// Whether the value must stay out of logs.
    pub secret: bool,
    /// Whether the value is a list of words, which a file may leave unquoted.
    pub is_list: bool,
    pub effect: Effect<C>,
}

/// Whether `CONFIG SET` may change a setting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Live,
    /// No: it is read once, at the start.
    Startup,
    /// No: a client that chooses paths could overwrite any of the server's files.
    Protected,
}

pub enum Effect<C> {
    /// It has a field in the configuration.
    Honoured { parse: fn(&mut C, &[u8]) -> Result<(), String>, show: fn(&C) -> Vec<u8> },
    /// It is only remembered, for `CONFIG GET`.
    Ignored { kind: Kind, default: &'static str },
    /// To ignore it would leave data or access less protected than the operator believes.
    Refused { harmless: Option<&'static str> },
}

/// What a setting without effect accepts.
#[derive(Clone, Copy)]
pub enum Kind {
    Flag,
    Number,
    Size,
    Text,
}

impl Kind {
    /// The value as Redis would show it.
    pub fn normalise(self, text: &[u8]) -> Result<Vec<u8>, String> {
        fn through<T: Default>(syntax: impl Syntax<T>, text: &[u8]) -> Result<Vec<u8>, String> {
            Ok(syntax.show(&syntax.parse(text, &T::default())?))
        }
        match self {
            Self::Flag => through(YesNo, text),
            Self::Number => through::<i64>(Number(-LONG - 1, LONG), text),
            Self::Size => through(Size(0, UNSIGNED_LONG), text),
            Self::Text => Ok(text.into()),
        }
    }
}

/// Declares `Config`, its default and the rows of the table from one list, whose entries read:
///
/// ```text
/// /// Help text.
/// "name" | "alias" => field: Type = default, Syntax, Change [, secret: true];
/// ```
macro_rules! settings {
    (
        $(#[$attribute:meta])*
        pub struct Config {
            $($(#[$extra_doc:meta])* $visibility:vis $extra:ident: $extra_type:ty,)*
        }
        $($topic:literal {$(
            $(#[doc = $help:literal])+
            $name:literal $(| $alias:literal)* => $field:ident: $type:ty = $default:expr,
                $syntax:expr, $change:ident $(, secret: $secret:literal)?;
        )+})+
    ) => {
        $(#[$attribute])*
        pub struct Config {
            $($($(#[doc = $help])+ pub(crate) $field: $type,)+)+
            $($(#[$extra_doc])* $visibility $extra: $extra_type,)*
        }

        impl Default for Config {
            fn default() -> Self {
                Self {
                    $($($field: $default,)+)+
                    $($extra: Default::default(),)*
                }
            }
        }

        /// The settings that act, under the headings of their topics.
        pub static TOPICS: &[(&str, &[Row<Config>])] = &[$(($topic, &[$(Row {
            name: $name,
            aliases: &[$($alias),*],
            help: concat!($($help),+).trim_ascii_start(),
            change: Change::$change,
            secret: false $(|| $secret)?,
            is_list: is_list::<$type, _>(&$syntax),
            effect: Effect::Honoured {
                parse: |config, text| {
                    config.$field = $syntax.parse(text, &config.$field)?;
                    Ok(())
                },
                show: |config| $syntax.show(&config.$field),
            },
        }),+])),+];
    };
}
pub(super) use settings;

pub const fn is_list<T, S: Syntax<T>>(_: &S) -> bool {
    S::IS_LIST
}
