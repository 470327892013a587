//! Things that are counted, each with the name that operators see.

macro_rules! counted {
    ($(#[$doc:meta])* pub enum $kind:ident { $($(#[$own:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $kind { $($(#[$own])* $variant,)* }

        impl $kind {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }
    };
    // The same for those that the program explains.
    ($(#[$doc:meta])* pub enum $kind:ident { $($variant:ident = $name:literal: $meaning:literal,)* }) => {
        counted! { $(#[$doc])* pub enum $kind { $(#[doc = $meaning] $variant = $name,)* } }

        impl $kind {
            pub fn meaning(self) -> &'static str {
                match self { $(Self::$variant => $meaning,)* }
            }
        }
    };
}
pub(crate) use counted;
