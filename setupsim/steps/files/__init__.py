"""Who owns the files that setup installs: claims, receipts, and putting moved files back."""
